// Original file: proto/shop/v1/chat.proto


export interface SubscribeRequest {
  'room'?: (string);
  /**
   * The ID of the last message seen, or empty.
   */
  'after'?: (string);
}

export interface SubscribeRequest__Output {
  'room': (string);
  /**
   * The ID of the last message seen, or empty.
   */
  'after': (string);
}

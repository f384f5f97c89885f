// Original file: proto/shop/v1/chat.proto


export interface PostRequest {
  /**
   * A UUID. A repeat of it within a minute adds nothing.
   */
  'postId'?: (string);
  'room'?: (string);
  'user'?: (string);
  'texts'?: (string)[];
}

export interface PostRequest__Output {
  /**
   * A UUID. A repeat of it within a minute adds nothing.
   */
  'postId': (string);
  'room': (string);
  'user': (string);
  'texts': (string)[];
}

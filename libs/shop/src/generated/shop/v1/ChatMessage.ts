// Original file: proto/shop/v1/chat.proto


export interface ChatMessage {
  /**
   * Two numbers, `1700000000000-0`, that rise within a room.
   */
  'id'?: (string);
  'user'?: (string);
  'text'?: (string);
  /**
   * RFC 3339.
   */
  'at'?: (string);
}

export interface ChatMessage__Output {
  /**
   * Two numbers, `1700000000000-0`, that rise within a room.
   */
  'id': (string);
  'user': (string);
  'text': (string);
  /**
   * RFC 3339.
   */
  'at': (string);
}

// Original file: proto/shop/v1/chat.proto


export interface PostResponse {
}

export interface PostResponse__Output {
}

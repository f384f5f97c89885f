// Original file: proto/shop/v1/orders.proto


export interface GetReceiptKeysRequest {
}

export interface GetReceiptKeysRequest__Output {
}

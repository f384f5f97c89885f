// Generated from proto/shop/v1 by `npm run generate`.
export const descriptor: object = {
  "nested": {
    "shop": {
      "nested": {
        "v1": {
          "nested": {
            "Chat": {
              "methods": {
                "Post": {
                  "requestType": "PostRequest",
                  "responseType": "PostResponse",
                  "options": {
                    "idempotency_level": "IDEMPOTENT"
                  },
                  "parsedOptions": [
                    {
                      "idempotency_level": "IDEMPOTENT"
                    }
                  ]
                },
                "Subscribe": {
                  "requestType": "SubscribeRequest",
                  "responseType": "SubscribeResponse",
                  "responseStream": true
                }
              }
            },
            "ChatMessage": {
              "fields": {
                "id": {
                  "type": "string",
                  "id": 1
                },
                "user": {
                  "type": "string",
                  "id": 2
                },
                "text": {
                  "type": "string",
                  "id": 3
                },
                "at": {
                  "type": "string",
                  "id": 4
                }
              }
            },
            "PostRequest": {
              "fields": {
                "postId": {
                  "type": "string",
                  "id": 1
                },
                "room": {
                  "type": "string",
                  "id": 2
                },
                "user": {
                  "type": "string",
                  "id": 3
                },
                "texts": {
                  "rule": "repeated",
                  "type": "string",
                  "id": 4
                }
              }
            },
            "PostResponse": {
              "fields": {}
            },
            "SubscribeRequest": {
              "fields": {
                "room": {
                  "type": "string",
                  "id": 1
                },
                "after": {
                  "type": "string",
                  "id": 2
                }
              }
            },
            "SubscribeResponse": {
              "fields": {
                "messages": {
                  "rule": "repeated",
                  "type": "ChatMessage",
                  "id": 1
                }
              }
            },
            "Orders": {
              "methods": {
                "PlaceOrder": {
                  "requestType": "PlaceOrderRequest",
                  "responseType": "PlaceOrderResponse",
                  "options": {
                    "idempotency_level": "IDEMPOTENT"
                  },
                  "parsedOptions": [
                    {
                      "idempotency_level": "IDEMPOTENT"
                    }
                  ]
                },
                "GetOrder": {
                  "requestType": "GetOrderRequest",
                  "responseType": "GetOrderResponse",
                  "options": {
                    "idempotency_level": "NO_SIDE_EFFECTS"
                  },
                  "parsedOptions": [
                    {
                      "idempotency_level": "NO_SIDE_EFFECTS"
                    }
                  ]
                },
                "ListOrders": {
                  "requestType": "ListOrdersRequest",
                  "responseType": "ListOrdersResponse",
                  "options": {
                    "idempotency_level": "NO_SIDE_EFFECTS"
                  },
                  "parsedOptions": [
                    {
                      "idempotency_level": "NO_SIDE_EFFECTS"
                    }
                  ]
                },
                "GetReceiptKeys": {
                  "requestType": "GetReceiptKeysRequest",
                  "responseType": "GetReceiptKeysResponse",
                  "options": {
                    "idempotency_level": "NO_SIDE_EFFECTS"
                  },
                  "parsedOptions": [
                    {
                      "idempotency_level": "NO_SIDE_EFFECTS"
                    }
                  ]
                }
              }
            },
            "Item": {
              "fields": {
                "sku": {
                  "type": "string",
                  "id": 1
                },
                "quantity": {
                  "type": "uint32",
                  "id": 2
                }
              }
            },
            "Line": {
              "fields": {
                "sku": {
                  "type": "string",
                  "id": 1
                },
                "quantity": {
                  "type": "uint32",
                  "id": 2
                },
                "name": {
                  "type": "string",
                  "id": 3
                },
                "priceCents": {
                  "type": "uint32",
                  "id": 4
                }
              }
            },
            "Order": {
              "fields": {
                "id": {
                  "type": "string",
                  "id": 1
                },
                "items": {
                  "rule": "repeated",
                  "type": "Line",
                  "id": 2
                },
                "totalCents": {
                  "type": "uint64",
                  "id": 3
                },
                "address": {
                  "type": "string",
                  "id": 4
                },
                "placedAt": {
                  "type": "string",
                  "id": 5
                },
                "receipt": {
                  "type": "string",
                  "id": 6
                }
              }
            },
            "PlaceOrderRequest": {
              "fields": {
                "items": {
                  "rule": "repeated",
                  "type": "Item",
                  "id": 1
                },
                "address": {
                  "type": "string",
                  "id": 2
                },
                "idempotencyKey": {
                  "type": "string",
                  "id": 3
                }
              }
            },
            "PlaceOrderResponse": {
              "fields": {
                "order": {
                  "type": "Order",
                  "id": 1
                }
              }
            },
            "GetOrderRequest": {
              "fields": {
                "id": {
                  "type": "string",
                  "id": 1
                }
              }
            },
            "GetOrderResponse": {
              "fields": {
                "order": {
                  "type": "Order",
                  "id": 1
                }
              }
            },
            "ListOrdersRequest": {
              "fields": {
                "cursor": {
                  "type": "string",
                  "id": 1
                }
              }
            },
            "ListOrdersResponse": {
              "fields": {
                "orders": {
                  "rule": "repeated",
                  "type": "Order",
                  "id": 1
                },
                "next": {
                  "type": "string",
                  "id": 2
                }
              }
            },
            "GetReceiptKeysRequest": {
              "fields": {}
            },
            "GetReceiptKeysResponse": {
              "fields": {
                "jwks": {
                  "type": "string",
                  "id": 1
                }
              }
            }
          }
        }
      }
    }
  }
};

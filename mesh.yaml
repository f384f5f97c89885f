# The shop's mesh: which services exist, where they listen, and who may call what. The rest is denied.
trustDomain: shop.internal
namespace: shop

services:
  gateway:
    public: 8443
    admin: 9101

  orders:
    grpc: 7001
    admin: 9102
    allow:
      gateway: [shop.v1.Orders/*]

  inventory:
    https: 7002
    admin: 9103
    allow:
      gateway: [GET /products]
      orders: [POST /reservations, DELETE /reservations/*]

  chat:
    grpc: 7003
    admin: 9104
    allow:
      gateway: [shop.v1.Chat/*]

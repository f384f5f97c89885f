"""Makes each kind of gRPC call with grpcio, and prints how each ended as JSON.

Arguments: an identity folder, the address, and a FileDescriptorSet of echo.proto.
"""

import json
import sys
from pathlib import Path

import grpc
from google.protobuf import descriptor_pb2, message_factory

folder, address, descriptors = sys.argv[1:]
files = descriptor_pb2.FileDescriptorSet.FromString(Path(descriptors).read_bytes()).file
Note = message_factory.GetMessages(files)["testing.v1.Note"]

pems = [Path(folder, name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt")]
channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(*pems), [("grpc.enable_http_proxy", 0)])


def outcome(kind, method, request):
    call = kind(f"/testing.v1.Echo/{method}", Note.SerializeToString, Note.FromString)
    try:
        answer = call(request, timeout=60)
        return [[note.text, note.caller] for note in ([answer] if isinstance(answer, Note) else answer)]
    except grpc.RpcError as error:
        return f"{error.code().name} {error.details()}"


def letters():
    return (Note(text=letter) for letter in "né")


calls = [
    (channel.unary_unary, "Say", Note(text="né")),
    (channel.unary_stream, "Spell", Note(text="né")),
    (channel.stream_unary, "Collect", letters()),
    (channel.stream_stream, "Talk", letters()),
]
with channel:
    print(json.dumps({method: outcome(kind, method, request) for kind, method, request in calls}))

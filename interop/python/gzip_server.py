"""Serves Echo with grpcio, which compresses every reply. Each note comes back with its text repeated.

Arguments: an identity folder, the address, and a FileDescriptorSet of echo.proto.
"""

import sys
from concurrent import futures
from pathlib import Path

import grpc
from google.protobuf import descriptor_pb2, message_factory

folder, address, descriptors = sys.argv[1:]
files = descriptor_pb2.FileDescriptorSet.FromString(Path(descriptors).read_bytes()).file
Note = message_factory.GetMessages(files)["testing.v1.Note"]


def repeated(note, _context=None):
    return Note(text=note.text * 1000)


codecs = (Note.FromString, Note.SerializeToString)
handlers = {
    "Say": grpc.unary_unary_rpc_method_handler(repeated, *codecs),
    "Talk": grpc.stream_stream_rpc_method_handler(lambda notes, _context: map(repeated, notes), *codecs),
}
server = grpc.server(futures.ThreadPoolExecutor(2), compression=grpc.Compression.Gzip)
server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("testing.v1.Echo", handlers)])
ca, key, certificate = (Path(folder, name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt"))
server.add_secure_port(address, grpc.ssl_server_credentials([(key, certificate)], ca, require_client_auth=True))
server.start()
print("serving", flush=True)
server.wait_for_termination(timeout=120)

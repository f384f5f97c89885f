package member

import (
	"context"
	"path"
	"strings"

	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

// GRPCServer makes a server that enforces the rules. As in the mesh, health checks are open to every member.
func (m *Member) GRPCServer(rules Rules) *grpc.Server {
	authorize := func(ctx context.Context, fullMethod string) error {
		caller, err := m.caller(&tlsInfo(ctx).State)
		if err != nil {
			return status.Error(codes.Unauthenticated, err.Error())
		}
		method := strings.TrimPrefix(fullMethod, "/")
		service := path.Dir(method)
		if service != grpc_health_v1.Health_ServiceDesc.ServiceName && !rules.allow(caller, method, service+"/*") {
			return status.Error(codes.PermissionDenied, deniedError(caller, method).Error())
		}
		return nil
	}
	server := grpc.NewServer(
		grpc.Creds(credentials.NewTLS(m.serverTLS())),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionAge: connectionAge}),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
			if err := authorize(ctx, info.FullMethod); err != nil {
				return nil, err
			}
			return next(ctx, request)
		}),
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
			if err := authorize(stream.Context(), info.FullMethod); err != nil {
				return err
			}
			return next(service, stream)
		}),
	)
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	return server
}

// GRPCClient makes a channel to an address, and accepts only that identity there.
func (m *Member) GRPCClient(address string, server spiffeid.ID) (*grpc.ClientConn, error) {
	return grpc.NewClient(address,
		grpc.WithTransportCredentials(credentials.NewTLS(m.clientTLS(server))),
		grpc.WithNoProxy(),
		grpc.WithDisableServiceConfig(),
	)
}

// GRPCCaller gives the caller in a handler of a GRPCServer.
func GRPCCaller(ctx context.Context) spiffeid.ID {
	id, _ := x509svid.IDFromCert(tlsInfo(ctx).State.PeerCertificates[0]) // The handshake has checked it.
	return id
}

func tlsInfo(ctx context.Context) *credentials.TLSInfo {
	from, _ := peer.FromContext(ctx)
	info := from.AuthInfo.(credentials.TLSInfo)
	return &info
}

// The stand-in node's port for the API server: `kubectl port-forward`, `exec` and `logs`. The protocols are served by
// the library that container runtimes use. It runs in the cluster's state folder.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
	"k8s.io/cri-streaming/pkg/streaming/portforward"
	"k8s.io/cri-streaming/pkg/streaming/remotecommand"
)

const (
	idleTimeout     = time.Hour
	creationTimeout = remotecommand.DefaultStreamCreationTimeout
)

func main() {
	address := flag.String("listen", "", "host and port")
	flag.Parse()

	// The name of a pod's container, network namespace and log.
	nameOf := func(r *http.Request) string { return r.PathValue("namespace") + "." + r.PathValue("pod") }
	http.HandleFunc("/portForward/{namespace}/{pod}", func(w http.ResponseWriter, r *http.Request) {
		portforward.ServePortForward(w, r, node{}, nameOf(r), "", &portforward.V4Options{},
			idleTimeout, creationTimeout, portforward.SupportedProtocols)
	})
	http.HandleFunc("/exec/{namespace}/{pod}/{container}", func(w http.ResponseWriter, r *http.Request) {
		remotecommand.ServeExec(w, r, node{}, nameOf(r), "", "", r.URL.Query()["command"],
			&remotecommand.Options{Stdout: true, Stderr: true},
			idleTimeout, creationTimeout, remotecommand.SupportedStreamingProtocols)
	})
	http.HandleFunc("/containerLogs/{namespace}/{pod}/{container}", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFile(w, r, "pods/"+nameOf(r)+".log")
	})
	log.Fatal(http.ListenAndServeTLS(*address, "node.crt", "node.key", nil))
}

type node struct{}

func (node) PortForward(_ context.Context, name, _ string, port int32, stream io.ReadWriteCloser) error {
	defer stream.Close()
	pod, err := dialInside(name, port)
	if err != nil {
		return err
	}
	defer pod.Close()
	go func() {
		_, _ = io.Copy(pod, stream)
		_ = pod.(*net.TCPConn).CloseWrite()
	}()
	_, err = io.Copy(stream, pod)
	return err
}

// As a container runtime does, it connects to the pod's own loopback address.
func dialInside(name string, port int32) (pod net.Conn, err error) {
	namespace, err := os.Open("/run/netns/" + name)
	if err != nil {
		return nil, err
	}
	defer namespace.Close()
	done := make(chan struct{})
	go func() {
		defer close(done)
		// Never unlocked, so the thread ends with this function, and nothing else runs in the pod's namespace.
		runtime.LockOSThread()
		if err = unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err == nil {
			pod, err = net.Dial("tcp4", fmt.Sprintf("127.0.0.1:%d", port))
		}
	}()
	<-done
	return pod, err
}

func (node) ExecInContainer(ctx context.Context, name, _, _ string, words []string, _ io.Reader,
	stdout, stderr io.WriteCloser, _ bool, _ <-chan remotecommand.TerminalSize, _ time.Duration) error {
	command := exec.CommandContext(ctx, "podman", append([]string{"exec", name}, words...)...)
	command.Stdout, command.Stderr = stdout, stderr
	return command.Run()
}

// Runs cert-manager's controllers for Certificates and for the CA and SelfSigned issuers, against $KUBECONFIG.
// cert-manager's own command is a module that `go install` cannot build. There is no webhook here.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/cert-manager/cert-manager/pkg/controller"

	// Each of these registers a controller or a kind of issuer.
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificaterequests/approver"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificaterequests/ca"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificaterequests/selfsigned"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/issuing"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/keymanager"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/readiness"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/requestmanager"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/revisionmanager"
	_ "github.com/cert-manager/cert-manager/pkg/controller/certificates/trigger"
	_ "github.com/cert-manager/cert-manager/pkg/controller/clusterissuers"
	_ "github.com/cert-manager/cert-manager/pkg/controller/issuers"
	_ "github.com/cert-manager/cert-manager/pkg/issuer/ca"
	_ "github.com/cert-manager/cert-manager/pkg/issuer/selfsigned"
)

// This and the figures below are cert-manager's defaults.
const workers = 5

func main() {
	log.Fatal(runUntilFailure(context.Background()))
}

func runUntilFailure(ctx context.Context) error {
	settings := controller.ContextOptions{
		Kubeconfig:         os.Getenv("KUBECONFIG"),
		KubernetesAPIQPS:   20,
		KubernetesAPIBurst: 50,
		CertificateOptions: controller.CertificateOptions{
			CertificateRequestMinimumBackoffDuration: time.Hour,
			CertificateRequestMaximumBackoffDuration: 32 * time.Hour,
		},
	}
	contexts, err := controller.NewContextFactory(ctx, settings)
	if err != nil {
		return err
	}

	ended := make(chan error)
	for name, construct := range controller.Known() {
		made, err := construct(contexts)
		if err != nil {
			return fmt.Errorf("%s cannot start: %w", name, err)
		}
		go func() { ended <- fmt.Errorf("%s has ended: %v", name, made.Run(workers, ctx)) }()
	}

	// Only the informers that a controller has asked for by now are started.
	informers, err := contexts.Build()
	if err != nil {
		return err
	}
	informers.KubeSharedInformerFactory.Start(ctx.Done())
	informers.SharedInformerFactory.Start(ctx.Done())
	return <-ended
}

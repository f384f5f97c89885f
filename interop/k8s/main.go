// Reads manifests from standard input, and fails unless each one decodes strictly into its real Go type and each pod
// meets the restricted Pod Security level, as the API server's own admission code judges it.
package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	certmanager "github.com/cert-manager/cert-manager/pkg/apis/certmanager/v1"
	apps "k8s.io/api/apps/v1"
	autoscaling "k8s.io/api/autoscaling/v2"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	disruption "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/yaml"
	security "k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"
	kind "sigs.k8s.io/kind/pkg/apis/config/v1alpha4"
	strict "sigs.k8s.io/yaml"
)

func main() {
	count, err := check(os.Stdin)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	fmt.Println(count)
}

func check(input io.Reader) (count int, err error) {
	scheme := runtime.NewScheme()
	types := runtime.NewSchemeBuilder(
		apps.AddToScheme, autoscaling.AddToScheme, certmanager.AddToScheme,
		core.AddToScheme, disruption.AddToScheme, networking.AddToScheme,
	)
	if err := types.AddToScheme(scheme); err != nil {
		return 0, err
	}
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	documents := yaml.NewYAMLReader(bufio.NewReader(input))

	for ; ; count++ {
		document, err := documents.Read()
		if errors.Is(err, io.EOF) {
			return count, nil
		}
		if err != nil {
			return count, err
		}
		if err := checkOne(decoder, document); err != nil {
			return count, fmt.Errorf("document %d: %w", count+1, err)
		}
	}
}

func checkOne(decoder runtime.Decoder, document []byte) error {
	// kind's configuration looks like a manifest, but is no API type.
	if bytes.Contains(document, []byte("apiVersion: kind.x-k8s.io/v1alpha4\n")) {
		return strict.UnmarshalStrict(document, &kind.Cluster{})
	}
	object, _, err := decoder.Decode(document, nil, nil)
	if err != nil {
		return err
	}
	return admit(object)
}

func admit(object runtime.Object) error {
	var pod core.PodTemplateSpec
	switch workload := object.(type) {
	case *apps.Deployment:
		pod = workload.Spec.Template
	case *apps.StatefulSet:
		pod = workload.Spec.Template
	default:
		return nil
	}
	evaluator, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	if err != nil {
		return err
	}
	restricted := security.LevelVersion{Level: security.LevelRestricted, Version: security.LatestVersion()}
	if result := policy.AggregateCheckResults(evaluator.EvaluatePod(restricted, &pod.ObjectMeta, &pod.Spec)); !result.Allowed {
		return errors.New(result.ForbiddenDetail())
	}
	return nil
}

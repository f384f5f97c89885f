# Puts Go and kubectl on the PATH if they are missing. Debian's own are too old.
# They come from conda-forge where there is micromamba, and otherwise from their makers.

GO_VERSION=1.26.8
KUBECTL_VERSION=1.33.1
KUBERNETES_VERSION=1.34.3
TOOLS=${XDG_CACHE_HOME:-$HOME/.cache}/handfast-ci
PATH=$PATH:$TOOLS/go/bin:$TOOLS/kubectl/bin

ensure_go() {
  command -v go >/dev/null || from_conda go "go-nocgo=${GO_VERSION%.*}" || {
    download "https://dl.google.com/go/go$GO_VERSION.linux-$(dpkg --print-architecture).tar.gz" "$TOOLS/go.tar.gz" &&
      tar -xzf "$TOOLS/go.tar.gz" -C "$TOOLS"
  }
  go version
}

ensure_kubectl() {
  command -v kubectl >/dev/null || from_conda kubectl kubernetes-client || {
    download "https://dl.k8s.io/release/v$KUBECTL_VERSION/bin/linux/$(dpkg --print-architecture)/kubectl" "$TOOLS/kubectl.bin" &&
      install -D "$TOOLS/kubectl.bin" "$TOOLS/kubectl/bin/kubectl"
  }
  kubectl version --client
}

# For `npm run test:cluster`, which looks for them in this folder. Debian has none of these releases.
ensure_kubernetes() {
  [[ -x $TOOLS/kubernetes/bin/kube-apiserver ]] ||
    from_conda kubernetes kubernetes-{server,client}=$KUBERNETES_VERSION etcd=3.4.16 coredns=1.8.4 kubernetes-helm ||
    echo 'These come from conda-forge, by micromamba.'
  "$TOOLS/kubernetes/bin/kube-apiserver" --version
}

from_conda() {
  command -v micromamba >/dev/null && micromamba create --yes --quiet --prefix "$TOOLS/$1" --channel conda-forge "${@:2}"
}

# Both makers publish a digest beside each file.
download() {
  local digest
  digest=$(curl --fail --silent --show-error --location "$1.sha256") &&
    curl --fail --silent --show-error --location --create-dirs --output "$2" "$1" &&
    sha256sum --check --quiet <<<"${digest%% *}  $2"
}

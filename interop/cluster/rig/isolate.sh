#!/bin/bash
# The first process of the cluster's namespaces. It walls the host off, and runs its arguments. When it ends, the kernel
# ends every other process in them, and frees their mounts, addresses and files.
set -euo pipefail
[[ $$ == 1 && -z $(ip route) ]] || { echo 'Run: npm run test:cluster' >&2 && exit 1; }
: "${CLUSTER_STATE:?}" "${NODE_NAME:?}" "${NODE_ADDRESS:?}"

keep_files_in_memory() {
  mount -t tmpfs -o size=8g,mode=755 tmpfs /run
  mkdir -p "$CLUSTER_STATE"
  mkdir -m 1777 "$TMPDIR"
  for top in etc var; do
    mkdir -p /run/layers/$top/{changes,work}
    mount -t overlay overlay -o "lowerdir=/$top,upperdir=/run/layers/$top/changes,workdir=/run/layers/$top/work" /$top
  done
  # These two stay writable: the checkout for its builds, and /tmp for a report that the caller asks for.
  mount --rbind /tmp /tmp
  mount --rbind "$PWD" "$PWD"
  mount -o remount,bind,ro /
  cd "$PWD"
}

# No disk, console, watchdog or kernel log.
show_only_harmless_devices() {
  local dev=/run/dev
  mkdir $dev
  mount -t tmpfs -o mode=755 tmpfs $dev
  cp -a /dev/{null,zero,full,random,urandom,tty,fd,stdin,stdout,stderr} $dev
  mkdir $dev/pts && mkdir -m 1777 $dev/shm
  mount -t devpts -o newinstance,ptmxmode=0666 devpts $dev/pts
  ln -s pts/ptmx $dev/ptmx
  ln -s null $dev/kmsg
  mount --move $dev /dev
}

# Mounted afresh in a cgroup namespace, each hierarchy begins at the cluster's own group.
show_only_own_cgroups() {
  local hierarchies
  hierarchies=$(findmnt --raw --noheadings --types cgroup,cgroup2 --output TARGET,FSTYPE,FS-OPTIONS)
  umount --recursive /sys
  mount -t sysfs -o ro sysfs /sys
  [[ $hierarchies == '/sys/fs/cgroup '* ]] || mount -t tmpfs -o mode=755 tmpfs /sys/fs/cgroup
  while read -r target type options; do
    mkdir -p "$target"
    mount -t "$type" -o "${options/name=/none,name=}" "$type" "$target"
  done <<<"$hierarchies"

  # Under version 2, a group that hands controllers down may hold no process itself.
  if [[ -e /sys/fs/cgroup/cgroup.controllers ]]; then
    mkdir /sys/fs/cgroup/node
    for pid in $(</sys/fs/cgroup/cgroup.procs); do echo "$pid" >/sys/fs/cgroup/node/cgroup.procs; done
    for controller in $(</sys/fs/cgroup/cgroup.controllers); do echo "+$controller" >/sys/fs/cgroup/cgroup.subtree_control; done
  fi
}

freeze_kernel_settings() {
  mount --bind /proc/sys /proc/sys
  mount --bind /proc/sys/net /proc/sys/net
  mount -o remount,bind,ro /proc/sys
  [[ ! -e /proc/sysrq-trigger ]] || mount --bind /dev/null /proc/sysrq-trigger

  # The kubelet insists on these values for the whole machine. It finds them in plain files.
  while read -r setting value; do
    local file=/run/${setting//\//.}
    echo "$value" >"$file"
    mount --bind "$file" "/proc/sys/$setting"
  done <<'SETTINGS'
kernel/keys/root_maxbytes 25000000
kernel/keys/root_maxkeys 1000000
kernel/panic 10
kernel/panic_on_oops 1
vm/overcommit_memory 1
vm/panic_on_oom 0
SETTINGS
}

name_the_node() {
  hostname "$NODE_NAME"
  rm -f /etc/{hosts,resolv.conf,machine-id}
  printf '127.0.0.1 localhost\n%s %s\n' "$NODE_ADDRESS" "$NODE_NAME" >/etc/hosts
  echo 'nameserver 127.0.0.1' >/etc/resolv.conf
  tr -d - </proc/sys/kernel/random/uuid >/etc/machine-id
}

keep_files_in_memory
show_only_harmless_devices
show_only_own_cgroups
freeze_kernel_settings
name_the_node
# The kubelet needs this. It joins only this namespace's mounts, which `unshare` has cut off from the host's.
mount --make-rshared /

# Not `exec`: the first process has to stay, and collect those that the container runtime leaves to it.
setpriv --bounding-set=-sys_boot,-sys_module,-sys_rawio,-sys_time,-syslog,-wake_alarm "$@" || exit

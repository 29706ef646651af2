#!/bin/sh
# Builds the image with buildah and runs it, with no Docker engine and no image registry.
#
#     sudo deploy/image/check.sh [FLAG for `buildah build`...]
#
# The base is a minimal Debian from debootstrap. Set ROOTFS to a folder to keep it between runs.
set -eu

source=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
chmod 755 "$work"
trap 'rm -rf --one-file-system "$work"' EXIT
rootfs=${ROOTFS:-$work/rootfs}
export BUILDAH_ISOLATION=chroot

buildah() {
    command buildah --storage-driver vfs --root "$work/storage" --runroot "$work/run" "$@"
}

if [ ! -x "$rootfs/usr/bin/python3" ]; then
    debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$rootfs"
    rm "$rootfs"/var/cache/apt/archives/*.deb
fi
base=$(buildah from scratch)
buildah add --quiet "$base" "$rootfs" /
buildah config --env PATH=/usr/local/bin:/usr/bin:/bin "$base"
buildah commit --quiet --rm "$base" localhost/prli-base

# The OCI format would drop the health check. pip trusts the authorities that this machine does.
authorities=/etc/ssl/certs/ca-certificates.crt
buildah build --format docker --pull-never --build-arg BASE=localhost/prli-base \
    --volume "$authorities:$authorities:ro" --tag localhost/prli "$@" "$source"
buildah images
buildah inspect --type image --format '{{.Docker.Config.Healthcheck.Test}}' localhost/prli |
    grep healthcheck.py

container=$(buildah from --pull-never localhost/prli)
buildah run "$container" -- sh -eu -c '
    test "$(id -u)" != 0
    prli demo

    examples=$(echo /opt/prli/lib/python3*/site-packages/prli_controller/examples)
    prli run "$examples/solar.toml" &
    daemon=$!
    trap "kill $daemon" EXIT
    tries=0
    until [ -s /data/address ] && python3 /opt/prli/healthcheck.py; do
        [ $((tries += 1)) -lt 60 ]
        sleep 1
    done
    sleep 2
    trap - EXIT
    kill $daemon
    wait $daemon
    prli report /data --output /data/report.html
'
echo "The image ran the demo, passed its health check and wrote a report, not as root."

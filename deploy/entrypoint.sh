#!/bin/sh
# numba will not even read a cache that it can't write to, and the root file system is read-only.
set -eu
mkdir -p "$NUMBA_CACHE_DIR"
cp -R /opt/combex/kernels/. "$NUMBA_CACHE_DIR"
exec combex "$@"

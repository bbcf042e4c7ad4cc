#!/bin/sh
# Usage: start.sh CONFIG FILE...
# Becomes the NATS server, and has it reload whenever one of the files changes.
set -u
config=$1
shift

fingerprint() {
  cat "$@" | cksum
}

watch_files() {
  while sleep 1 && kill -0 $$ 2>/dev/null; do
    latest=$(fingerprint "$@")
    [ "$latest" = "$loaded" ] && continue
    loaded=$latest
    # A new account can connect after one reload, but its requests reach the gateway only after another.
    # Signals that come close together count as one, so there is a third for a busy machine.
    for pause in 0 0.2 1; do
      sleep "$pause"
      kill -HUP $$
    done
  done
}

loaded=$(fingerprint "$@")
watch_files "$@" &
exec nats-server --config "$config"

#!/bin/sh
# Usage: start.sh CONFIG ACCOUNTS [FILE...]
# Becomes the NATS server, and has it reload whenever one of the files changes.
set -u
config=$1
shift

fingerprint() {
  cat "$@" | cksum
}

# A cluster that reaches MAX_FILE_STORE loses its leaders, but one that reaches an account's limit only refuses
# writes. So the exchange's account gets nine tenths of it, for each of the three copies.
limit_storage() {
  [ -n "${MAX_FILE_STORE:-}" ] || return 0
  case $MAX_FILE_STORE in
    *[Tt]*) unit=1000000000000 ;;
    *[Gg]*) unit=1000000000 ;;
    *[Mm]*) unit=1000000 ;;
    *[Kk]*) unit=1000 ;;
    *) unit=1 ;;
  esac
  bytes=$((${MAX_FILE_STORE%%[!0-9]*} * unit * 27 / 10))
  limited=$(dirname "$config")/../../../data/accounts.conf
  sed "s/\"jetstream\": \"enabled\"/\"jetstream\": {\"max_file\": $bytes}/" "$1" > "$limited.new" &&
    mv "$limited.new" "$limited"
}

watch_files() {
  while sleep 1 && kill -0 $$ 2>/dev/null; do
    latest=$(fingerprint "$@")
    [ "$latest" = "$loaded" ] && continue
    limit_storage "$1" || continue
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
limit_storage "$1"
watch_files "$@" &
exec nats-server --config "$config"

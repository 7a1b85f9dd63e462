#!/bin/sh
# Build the image, start compose.yaml's network, and enrol each site that has not joined. Safe to repeat.
set -eu

compose() {
    docker compose --file "$(dirname "$0")/compose.yaml" "$@"
}

holds() {
    compose run --rm -T --entrypoint test "$1" -e "/var/lib/mhdc/$2" </dev/null
}

compose build coordinator
if ! holds coordinator coordinator/coordinator.toml; then
    compose run --rm -T coordinator coordinator init --address coordinator:7443
fi
compose up --detach coordinator

for site in site-a site-b site-c; do
    if ! holds "$site" site/certificate.pem; then
        # Through a pipe, so that the token is in no file and no list of processes.
        token=$(compose exec -T coordinator mhdc coordinator invite "$site")
        printf '%s\n' "$token" | compose run --rm -T "$site" site join - --file /data/site.csv
    fi
done
compose up --detach

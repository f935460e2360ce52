#!/usr/bin/env bash
# Builds smclab-stand-in-base and smclab-stand-in-postgres from Debian's packages, for a machine
# that can pull no image. It needs root and debootstrap.
set -euo pipefail

root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"
mirror=$(apt-get indextargets --format '$(REPO_URI)' | grep -v security | sed -n 1p)
debootstrap --variant=minbase bookworm "$root" "$mirror" >/dev/null
printf '#!/bin/sh\nexit 101\n' | install -m 755 /dev/stdin "$root/usr/sbin/policy-rc.d"
# This machine's own way to its package registries.
install -D /etc/ssl/certs/ca-certificates.crt "$root/etc/machine.crt"
cp -r /etc/apt/apt.conf.d "$root/etc/apt/"
install -D /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/ca-certificates.crt"
DEBIAN_FRONTEND=noninteractive LC_ALL=C chroot "$root" sh -c \
  'apt-get update -qq && apt-get install -y -qq --no-install-recommends python3-venv postgresql' >/dev/null

install -m 755 /dev/stdin "$root/usr/local/bin/start-postgres" <<'END'
#!/bin/sh
# The part of the official image's entry point that docker-compose.yml relies on.
set -e
if [ ! -s "$PGDATA/PG_VERSION" ]; then
  echo "$POSTGRES_PASSWORD" >/tmp/password
  initdb --username="$POSTGRES_USER" --pwfile=/tmp/password --encoding=UTF8 --auth=scram-sha-256
  echo "host all all all scram-sha-256" >>"$PGDATA/pg_hba.conf"
  echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres
fi
exec postgres -c 'listen_addresses=*' -c unix_socket_directories=
END
chroot "$root" install -d -m 700 -o postgres /database

tar -C "$root" -c . | docker import \
  --change 'ENV PATH=/usr/lib/postgresql/15/bin:/usr/local/bin:/usr/sbin:/usr/bin' \
  --change 'ENV SSL_CERT_FILE=/etc/machine.crt PIP_CERT=/etc/machine.crt' - smclab-stand-in-base
docker build --quiet --tag smclab-stand-in-postgres - <<'END'
FROM smclab-stand-in-base
USER postgres
STOPSIGNAL SIGINT
CMD ["start-postgres"]
END

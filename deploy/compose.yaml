# A coordinator and three sites on one computer. Start and enrol them with `sh deploy/compose-up.sh`.
# SITE_A, SITE_B and SITE_C name the sites' CSV files, and STUDIES the folder with the study and the
# target's file. Give absolute paths that user 10001 may read.
name: mhdc

x-hardened: &hardened
  image: mhdc
  pull_policy: never
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-site: &site
  <<: *hardened
  command: [site, run]

# Without this, a mistyped path would be made as an empty folder.
x-input: &input
  type: bind
  read_only: true
  bind:
    create_host_path: false

services:
  coordinator:
    <<: *hardened
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [coordinator, serve]
    networks: [site-a, site-b, site-c]
    volumes:
      - coordinator:/var/lib/mhdc
      - <<: *input
        source: ${STUDIES:?name the folder that holds the study and the target file}
        target: /studies

  site-a:
    <<: *site
    networks: [site-a]
    volumes:
      - site-a:/var/lib/mhdc
      - <<: *input
        source: ${SITE_A:?name the CSV file of site-a}
        target: /data/site.csv

  site-b:
    <<: *site
    networks: [site-b]
    volumes:
      - site-b:/var/lib/mhdc
      - <<: *input
        source: ${SITE_B:?name the CSV file of site-b}
        target: /data/site.csv

  site-c:
    <<: *site
    networks: [site-c]
    volumes:
      - site-c:/var/lib/mhdc
      - <<: *input
        source: ${SITE_C:?name the CSV file of site-c}
        target: /data/site.csv

# A site reaches the coordinator and nothing else.
networks:
  site-a: {internal: true}
  site-b: {internal: true}
  site-c: {internal: true}

# Keys, audit logs and budgets. `docker compose down --volumes` destroys them.
volumes:
  coordinator:
  site-a:
  site-b:
  site-c:

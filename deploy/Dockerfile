# One image for both ends. From the project's root: docker build -f deploy/Dockerfile -t mhdc .
FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/mhdc \
    && /opt/mhdc/bin/pip install --no-cache-dir --constraint requirements.lock '.[formats]'

FROM python:3.11-slim-bookworm
COPY --from=build /opt/mhdc /opt/mhdc
RUN useradd --uid 10001 --user-group --home-dir /var/lib/mhdc --shell /usr/sbin/nologin mhdc \
    && install -d -o mhdc -g mhdc -m 0700 /var/lib/mhdc
# The default state folders, and the solver's compiled code, then all lie in the volume.
ENV PATH=/opt/mhdc/bin:$PATH \
    XDG_STATE_HOME=/var/lib \
    NUMBA_CACHE_DIR=/var/lib/mhdc/cache
USER 10001:10001
WORKDIR /var/lib/mhdc
VOLUME /var/lib/mhdc
EXPOSE 7443 7444
ENTRYPOINT ["mhdc"]
CMD ["--help"]

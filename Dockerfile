# Any base with python3 (3.11 or later) and its venv module will do.
ARG BASE=docker.io/library/python:3.11-slim

FROM ${BASE} AS build
ARG EXTRAS=modbus
COPY . /src
RUN python3 -m venv /opt/prli \
    && /opt/prli/bin/pip install --no-cache-dir "/src[${EXTRAS}]" \
    && /opt/prli/bin/pip uninstall --yes pip setuptools

FROM ${BASE}
COPY --from=build /opt/prli /opt/prli
COPY deploy/image/healthcheck.py /opt/prli/healthcheck.py
RUN mkdir /data && chown 10001:10001 /data
ENV PATH=/opt/prli/bin:$PATH STATE_DIRECTORY=/data
# A number, so that Kubernetes can see that it is not root.
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8750
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s CMD ["python3", "/opt/prli/healthcheck.py"]
ENTRYPOINT ["prli"]
CMD ["run", "/etc/prli/plant.toml"]

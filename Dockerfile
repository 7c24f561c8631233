# Another base needs Python 3.11 or later as `python`, with pip and venv.
ARG BASE=python:3.11-slim-trixie

FROM $BASE AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY src src
RUN python -m venv --without-pip /opt/fairfill \
    && pip --python /opt/fairfill/bin/python install --no-cache-dir --constraint constraints.txt .

FROM $BASE
COPY --from=build /opt/fairfill /opt/fairfill
COPY src/fairfill/recommended.toml /opt/fairfill/
# The default, loopback, is out of reach of a probe or a scrape from outside the container.
ENV PATH=/opt/fairfill/bin:$PATH \
    FAIRFILL_METRICS_HOST=0.0.0.0
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.getenv('FAIRFILL_METRICS_PORT', 9464))); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["fairfill"]
CMD ["run"]

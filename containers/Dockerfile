# From the top of the source tree:  docker build -t hpcsdp -f containers/Dockerfile .
# Then:  docker run --rm --shm-size=1g -v "$PWD":/data hpcsdp mpirun -n 4 hpcsdp solve problem.json
FROM debian:12-slim

COPY pyproject.toml README.md LICENSE /usr/src/hpcsdp/
COPY hpcsdp /usr/src/hpcsdp/hpcsdp
COPY containers /usr/src/hpcsdp/containers
RUN sh /usr/src/hpcsdp/containers/install.sh
RUN /opt/hpcsdp/bin/hpcsdp-self-test

ENV PATH=/opt/hpcsdp/bin:$PATH
WORKDIR /data
CMD ["hpcsdp", "--help"]

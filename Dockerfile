# `python container/build_and_test.py` builds this and tests it. See docs/containers.md.

# Any glibc image whose `python3` is 3.11 and has the venv module.
ARG BASE=python:3.11-slim-bookworm

# Empty, unless a folder takes their place: --build-context wheels=DIR --build-context templateflow=DIR
FROM scratch AS wheels
WORKDIR /
FROM scratch AS templateflow
WORKDIR /


FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_NO_COMPILE=1

# The pinned dependencies come first, so that a change to the app reuses their layer. Given wheels are the only source.
COPY --from=wheels / /wheels/
COPY container/requirements.txt /src/
RUN if [ -n "$(find /wheels -name '*.whl')" ]; then \
        printf '[global]\nno-index = true\nfind-links = /wheels\n' > /etc/pip.conf; \
    fi \
    && python3 -m venv /opt/pip \
    && python3 -m venv --without-pip /opt/venv \
    && /opt/pip/bin/pip --python /opt/venv/bin/python install --no-deps --requirement /src/requirements.txt \
    && cd /opt/venv/lib/python3*/site-packages \
    && find bids matplotlib nibabel nilearn pandas pywt scipy sklearn -type d -name tests -prune -exec rm -r {} +

# `pip check` makes the build fail if the pins do not satisfy pyproject.toml. The bytecode is never checked against
# its source, since converting an image can change file times, and a read-only one could not store it again.
COPY pyproject.toml README.md LICENSE /src/
COPY bids_clustcorr /src/bids_clustcorr
RUN /opt/pip/bin/pip wheel --no-deps --wheel-dir /dist /src \
    && /opt/pip/bin/pip --python /opt/venv/bin/python install --no-deps /dist/*.whl \
    && /opt/pip/bin/pip --python /opt/venv/bin/python check \
    && /opt/venv/bin/python -m compileall -q -f -j 0 --invalidation-mode unchecked-hash /opt/venv/lib

# The atlases come from the given folder, or else are downloaded by the app's own loader.
COPY --from=templateflow / /templateflow/
COPY container/fetch_atlases.py container/schaefer_licence.txt /src/
RUN TEMPLATEFLOW_HOME=/templateflow /opt/venv/bin/python /src/fetch_atlases.py /opt/templateflow

COPY container/launcher.py /opt/bin/bids-clustcorr
RUN ln -s bids-clustcorr /opt/bin/bids-clustcorr-demo \
    && chmod 755 /opt/bin/bids-clustcorr \
    && sed -i '1s|.*|#!/opt/venv/bin/python -I|' /opt/venv/bin/dask \
    && ln -s /opt/venv/bin/dask /opt/bin/dask \
    && chmod -R a+rX /opt/bin /opt/venv /opt/templateflow


FROM ${BASE}
# Python's own images come without the standard library's bytecode.
RUN python3 -m compileall -q -x '/(tests?|lib2to3|site-packages)/' \
    "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=build /opt/venv /opt/venv
COPY --from=build /opt/templateflow /opt/templateflow
COPY --from=build /opt/bin/ /usr/local/bin/
ENV TEMPLATEFLOW_HOME=/opt/templateflow

ARG VERSION=0.4.0
ARG REVISION=""
ARG SOURCE=""
LABEL org.opencontainers.image.title="bids-clustcorr" \
    org.opencontainers.image.description="A BIDS App for clustering-based functional connectomes and their test-retest reliability" \
    org.opencontainers.image.authors="The bids-clustcorr developers" \
    org.opencontainers.image.licenses="MIT" \
    org.opencontainers.image.version="${VERSION}" \
    org.opencontainers.image.revision="${REVISION}" \
    org.opencontainers.image.source="${SOURCE}"

ENTRYPOINT ["/usr/local/bin/bids-clustcorr"]
CMD ["--help"]

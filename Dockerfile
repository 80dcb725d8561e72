FROM python:3.11-slim-bookworm

COPY pyproject.toml README.md /src/
COPY minewatch /src/minewatch
RUN pip install --no-cache-dir /src \
    && useradd --system --user-group minewatch \
    && install -d -o minewatch -g minewatch /var/lib/minewatch /var/cache/minewatch

USER minewatch
# Kernels are compiled for the CPU at the first start, and kept in the cache.
ENV CACHE_DIRECTORY=/var/cache/minewatch MPLCONFIGDIR=/var/cache/minewatch/matplotlib OPENBLAS_NUM_THREADS=1
CMD ["minewatch", "run", "-c", "/etc/minewatch/site.yaml"]

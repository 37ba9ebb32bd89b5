# One image for every Airflow service in docker-compose.yml.
FROM python:3.11-slim-bookworm

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY tsclean /src/tsclean
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[celery,s3]' \
    apache-airflow-providers-fab apache-airflow-providers-keycloak \
    && rm -r /src

# The services run as the owner of the job's folder, whose id is not known here. Group 0 may write in its place.
ENV AIRFLOW_HOME=/opt/airflow HOME=/opt/airflow USER=airflow NUMBA_CACHE_DIR=/opt/airflow/state/kernels
RUN useradd --uid 50000 --gid 0 --home-dir /opt/airflow airflow \
    && install -d -o airflow -g 0 -m 775 /opt/airflow /opt/airflow/logs /opt/airflow/state
COPY dags /opt/airflow/dags

USER airflow
WORKDIR /opt/airflow
ENTRYPOINT ["airflow"]

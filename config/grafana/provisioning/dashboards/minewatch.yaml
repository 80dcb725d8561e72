# Copy to /etc/grafana/provisioning/dashboards/, and the dashboards to the path below.
apiVersion: 1
providers:
  - name: minewatch
    folder: minewatch
    type: file
    options:
      path: /etc/grafana/dashboards/minewatch

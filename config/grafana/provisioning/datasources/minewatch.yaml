# Copy to /etc/grafana/provisioning/datasources/. The dashboards find it by its uid.
apiVersion: 1
datasources:
  - name: minewatch
    uid: minewatch
    type: influxdb
    access: proxy
    url: http://influxdb:8086    # without compose: http://127.0.0.1:8086
    jsonData:
      version: InfluxQL
      dbName: mine               # the site file's `influxdb.database`
      httpMode: POST
      timeInterval: 1s

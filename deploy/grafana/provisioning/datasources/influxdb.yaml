apiVersion: 1
datasources:
  - name: Pumpwright
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    jsonData:
      dbName: pumpwright
      httpMode: GET

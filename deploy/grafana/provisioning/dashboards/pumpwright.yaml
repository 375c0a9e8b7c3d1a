apiVersion: 1
providers:
  - name: Pumpwright
    type: file
    options:
      path: /etc/grafana/pumpwright

apiVersion: 1
providers:
  - name: prli
    type: file
    options:
      path: /etc/grafana/dashboards

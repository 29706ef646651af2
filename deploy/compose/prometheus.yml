global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: prli
    static_configs:
      - targets: ["controller:8750"]

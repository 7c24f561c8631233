global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts know the service by this job name.
  - job_name: fairfill
    static_configs:
      - targets: ["fairfill:9464"]
  # The alerts and the dashboard know the FIX bridge by the service's job name and -fix.
  - job_name: fairfill-fix
    static_configs:
      - targets: ["fix-bridge:9466"]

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
    # If you run a bridge, copy bridges.example.yml to this name. Without the file there is no target, and no alert.
    file_sd_configs:
      - files: [bridges.yml]

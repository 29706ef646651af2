# A simulated solar module, its controller and their monitoring, on this machine only.
name: prli

x-prli: &prli
  build: ../..
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on: [mosquitto]
  restart: unless-stopped

services:
  # It asks for no password, so it is not published, and only the plant's network reaches it.
  mosquitto:
    image: docker.io/library/eclipse-mosquitto:2
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    networks: [plant]
    restart: unless-stopped

  plant:
    <<: *prli
    entrypoint: [prli-sim]
    command: [mqtt, solar, --host, mosquitto, --port, "1883", --prefix, prli/solar, --noise, "0.2"]
    healthcheck:
      disable: true
    networks: [plant]

  controller:
    <<: *prli
    command: [run, /etc/prli/plant.toml]
    environment:
      # Without a token the page is read-only.
      PRLI_TOKEN: ${PRLI_TOKEN:-}
    volumes:
      - ./config:/etc/prli:ro
      - controller:/data
    ports:
      - 127.0.0.1:8750:8750
    networks: [plant, default]
    # Time for the ramp to `safe`.
    stop_grace_period: 60s

  prometheus:
    image: docker.io/prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:9090:9090
    restart: unless-stopped

  # Anyone may look, and there is no account to leave with a default password.
  grafana:
    image: docker.io/grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/dashboard.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/prli.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/prli.yml:ro
      - ../grafana:/etc/grafana/dashboards:ro
    ports:
      - 127.0.0.1:3000:3000
    depends_on: [prometheus]
    restart: unless-stopped

networks:
  default: {}
  plant:
    internal: true

volumes:
  controller: {}
  prometheus: {}

import pytest

from prli_controller.config.errors import ConfigError
from prli_controller.config.load import parse_config
from prli_controller.config.service import Address, Service
from prli_controller.daemon import endpoint
from prli_controller.errors import ServiceError
from prli_controller.journal.folder import data_folder
from tests.support.daemon import quadratic


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("listen", text) for text in ("8750", 8750, ":80", "host:99999", "http://host:80")],
        *[("max_size", size) for size in (10, "lots", "5kB", True, 1.5)],
        *[("data", path) for path in ("", 3, "a\0b")],
    ],
)
def test_a_bad_service_key_is_named(key, value):
    with pytest.raises(ConfigError, match=rf"^service\.{key}: "):
        parse_config(quadratic() | {"service": {key: value}})


def test_paths_start_from_the_config_and_defaults_differ_by_file(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    table = {"data": "kept", "max_size": "1.5 GB"}
    service = parse_config(quadratic() | {"service": table}, tmp_path).service
    assert (service.data, service.max_size) == (tmp_path / "kept", 1_500_000_000)
    assert data_folder(Service(), tmp_path / "a.toml") == tmp_path / "prli-data" / "a"
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/prli/a")
    assert str(data_folder(Service(), tmp_path / "a.toml")) == "/var/lib/prli/a"
    assert data_folder(service, tmp_path / "a.toml") == service.data


def test_only_the_default_port_gives_way(monkeypatch):
    with endpoint.open_port(Service(listen="127.0.0.1:0")) as first:
        taken = Address(*first.getsockname())
        monkeypatch.setattr(endpoint, "DEFAULT_ADDRESS", taken)
        with endpoint.open_port(Service()) as second:
            assert second.getsockname()[0] == "127.0.0.1"
            assert second.getsockname() != taken
        with pytest.raises(ServiceError, match=r"service\.listen: .*already in use"):
            endpoint.open_port(Service(listen=f"127.0.0.1:{taken.port}"))


def test_a_token_file_is_read_as_an_editor_saved_it_and_a_weak_token_refused(tmp_path):
    service = Service(token_file=tmp_path / "token")
    with pytest.raises(ServiceError, match="cannot be read"):
        endpoint.read_token(service)
    service.token_file.write_bytes(b"\xef\xbb\xbf0123456789abcdef\r\n")
    assert endpoint.read_token(service) == "0123456789abcdef"
    service.token_file.write_text("\n")
    with pytest.raises(ServiceError, match="16 to 512"):
        endpoint.read_token(service)

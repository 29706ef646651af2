import os

# Channel Access broadcasts unless it is told otherwise, before caproto is first imported.
for _name in ("EPICS_CA_ADDR_LIST", "EPICS_CAS_BEACON_ADDR_LIST", "EPICS_CAS_INTF_ADDR_LIST"):
    os.environ[_name] = "127.0.0.1"
for _name in ("EPICS_CA_AUTO_ADDR_LIST", "EPICS_CAS_AUTO_BEACON_ADDR_LIST"):
    os.environ[_name] = "NO"

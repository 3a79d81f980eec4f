"""Every workload, in the order of the tables. A program is one module here."""

from workload import Workload

from . import (
    berkeleydb,
    cpython,
    kyotocabinet,
    leveldb,
    mariadb,
    memcached,
    openssl,
    phoenix,
    rocksdb,
    splash,
    sqlite,
    sysbench,
)

WORKLOADS: dict[str, Workload] = {
    workload.name: workload
    for module in (sqlite, openssl, cpython, mariadb, memcached, leveldb, berkeleydb, rocksdb, sysbench, kyotocabinet,
                   phoenix, splash)
    for workload in module.WORKLOADS
}

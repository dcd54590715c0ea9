"""Opens the catalog that lists a warehouse's tables: Glue's on AWS, and plain folders on a laptop."""

from functools import cache

from py4j.protocol import Py4JJavaError

from athenafarm.runtime.conventions import CATALOG_SETTINGS
from athenafarm.runtime.errors import is_java
from athenafarm.runtime.jvm import JavaObject, java_class
from athenafarm.runtime.storage import is_s3

CATALOG: str = CATALOG_SETTINGS["name"]
SPARK_CATALOG_CLASS: str = CATALOG_SETTINGS["sparkClass"]
SPARK_EXTENSIONS: str = CATALOG_SETTINGS["sparkExtensions"]
# Each has a database. Only Curate-Events writes the last.
LAYERS = ("raw", "ref", "cdc", "gold", "curated")


def iceberg_class(name: str) -> JavaObject:
    return java_class(f"org.apache.iceberg.{name}")


def catalog_properties(warehouse: str) -> dict[str, str]:
    implementation = CATALOG_SETTINGS["onAws" if is_s3(warehouse) else "local"]
    return {"warehouse": warehouse, **implementation, **CATALOG_SETTINGS["properties"]}


@cache
def open_catalog(warehouse: str) -> JavaObject:
    hadoop = java_class("org.apache.hadoop.conf.Configuration")()
    if not is_s3(warehouse):
        # Hadoop would write a checksum file beside each file, and start chmod twice for each.
        java_class("org.apache.hadoop.fs.FileSystem").getLocal(hadoop).setWriteChecksum(False)
    return iceberg_class("CatalogUtil").buildIcebergCatalog(CATALOG, catalog_properties(warehouse), hadoop)


def table_names(warehouse: str, database: str) -> list[str]:
    namespace = iceberg_class("catalog.TableIdentifier").parse(f"{database}.any").namespace()
    try:
        return [table.name() for table in open_catalog(warehouse).listTables(namespace)]
    except Py4JJavaError as error:
        if is_java(error, "NoSuchNamespaceException", "EntityNotFoundException"):
            return []
        raise

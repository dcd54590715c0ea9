"""The ingest of SAP's files into the raw tables."""

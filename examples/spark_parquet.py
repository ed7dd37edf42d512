"""Matches a Parquet archive of fixes on Spark, and writes its points, links or trips as Parquet.

    pif map compile city.osm.pbf -o city.pifmap
    spark-submit examples/spark_parquet.py city.pifmap fixes.parquet points points.parquet

The fixes have the columns vehicle_id, time, lat and lon. Every executor needs pif with its parquet extra.
"""

import sys
from pathlib import Path

from pyspark.sql import SparkSession
from pyspark.sql.functions import col

from pif_engine import spark_function

map_path, fixes_path, table, output_path = sys.argv[1:]
spark = SparkSession.builder.appName("pif").getOrCreate()
spark.sparkContext.addFile(map_path)
fixes = spark.read.parquet(fixes_path).withColumn("row", col("_metadata.row_index"))
function, schema = spark_function(Path(map_path).name, table, row_column="row")
fixes.groupBy("vehicle_id").applyInArrow(function, schema).write.parquet(output_path)

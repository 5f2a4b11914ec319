"""`convert --to android`: a Gradle library module with a Java class over the C detector."""

from pathlib import Path

from apnea_edge.bundle import Bundle
from apnea_edge.converters.c.export import source_names, write_sources
from apnea_edge.converters.c.render import copy, render

HERE = Path(__file__).parent


def write_android(bundle: Bundle, folder: Path) -> None:
    """Fill an empty folder. Raises GateError for an operator or front end that C does not have."""
    main = folder / "src" / "main"
    write_sources(bundle, main / "cpp")
    copy([HERE / "apnea_jni.c"], main / "cpp")
    render(HERE / "CMakeLists.txt.jinja", main / "cpp", sources=source_names(main / "cpp"))
    copy([HERE / "ApneaDetector.java"], main / "java" / "org" / "apneaedge")
    copy([HERE / "build.gradle.kts", HERE / "consumer-rules.pro"], folder)
    render(HERE / "README.md.jinja", folder, bundle=bundle)
    assets = main / "assets" / "apnea"
    assets.mkdir(parents=True)
    bundle.save(assets, {"tflite": bundle.read("tflite")})

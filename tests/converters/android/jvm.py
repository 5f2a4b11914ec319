"""Run the x86_64 library of an AAR in a JVM."""

from pathlib import Path

from converters.binding.script import call, gathered

from apnea_edge.converters.android.aar import find_jdk


def scored_in_a_jvm(aar, script):
    """Give the night that `ScoreNight` makes of a script. `aar` is the unpacked archive."""
    javac, jar, classes = Path(find_jdk().javac).resolve(), aar / "classes.jar", aar.parent
    call(javac, "-cp", jar, "-d", classes, Path(__file__).with_name("ScoreNight.java"))
    java = [javac.with_name("java"), "-Xcheck:jni", f"-Djava.library.path={aar}/jni/x86_64"]
    return gathered(call(*java, "-cp", f"{jar}:{classes}", "ScoreNight", input=script))

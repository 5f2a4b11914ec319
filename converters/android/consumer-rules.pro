# The C code finds these by name.
-keep class org.apneaedge.ApneaDetector {
    native <methods>;
    private void deliver*(...);
}

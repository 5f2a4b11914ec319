import java.util.Scanner;
import org.apneaedge.ApneaDetector;

/** Uses what apnea-edge 0.2.0 adds to ApneaDetector. Reads SpO2 at 1 Hz, and prints its counts. */
public final class Program implements ApneaDetector.Listener {
    private int windows;

    @Override
    public void onWindow(ApneaDetector.Window window) {
        windows++;
        check(window.fault == null && window.takesBack == 0);
    }

    @Override
    public void onEvent(ApneaDetector.Event event) {}

    private static void check(boolean condition) {
        if (!condition) {
            throw new AssertionError();
        }
    }

    public static void main(String[] arguments) {
        check(ApneaDetector.MODEL.equals("simulated"));
        Program program = new Program();
        ApneaDetector detector = new ApneaDetector(program);
        Scanner lines = new Scanner(System.in);
        for (long second = 0; lines.hasNext(); second++) {
            if (second == 2000) {
                check(detector.summary().noGradeBecause.contains("short"));
                detector = ApneaDetector.restore(detector.save(), program);
            }
            double[] values = {Double.parseDouble(lines.next())};
            check(detector.pushBatch("spo2", second * 1_000_000, 1, values));
        }
        ApneaDetector.Summary night = detector.finish();
        check(night.worstHourRei > 0 && night.warningCodes.size() <= night.warnings.size());
        check(night.chanceMild == null || night.chanceModerate <= night.chanceMild);
        System.out.println(program.windows + " " + night.eventCount + " " + night.validS);
    }
}

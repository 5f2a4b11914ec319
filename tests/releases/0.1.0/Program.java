import java.util.List;
import java.util.Scanner;
import org.apneaedge.ApneaDetector;

/** Uses all of ApneaDetector as of apnea-edge 0.1.0. Reads SpO2 at 1 Hz, and prints its counts. */
public final class Program implements ApneaDetector.Listener {
    private int windows, events;

    @Override
    public void onWindow(ApneaDetector.Window window) {
        Float probability = window.probability;
        Boolean apnea = window.apnea;
        check(window.startS == 30 * windows++ && (probability == null) == (apnea == null));
    }

    @Override
    public void onEvent(ApneaDetector.Event event) {
        events++;
        check(event.startS >= 0 && event.durationS > 0 && event.kind.equals("desaturation"));
    }

    private static void check(boolean condition) {
        if (!condition) {
            throw new AssertionError();
        }
    }

    private static void checkThrows(Class<?> expected, Runnable misuse) {
        try {
            misuse.run();
        } catch (RuntimeException thrown) {
            check(expected.isInstance(thrown));
            return;
        }
        check(false);
    }

    public static void main(String[] arguments) {
        List<String> signals = ApneaDetector.SIGNALS;
        check(signals.size() == 1 && signals.get(0).equals("spo2"));
        ApneaDetector silent = new ApneaDetector(null);
        check(silent.push("spo2", 0, new double[] {Double.NaN}));
        check(silent.summary().severity == null && silent.finish(60_000_000).rei == null);

        Program program = new Program();
        ApneaDetector detector = new ApneaDetector(program);
        checkThrows(IllegalArgumentException.class, () -> detector.push("resp", 0, 1.0));
        checkThrows(IllegalArgumentException.class, () -> detector.push("spo2", 0, 1, 2, 3));
        long timeUs = 1_800_000_000_000_000L;
        for (Scanner lines = new Scanner(System.in); lines.hasNext(); timeUs += 1_000_000) {
            check(detector.push("spo2", timeUs, Double.parseDouble(lines.next())));
        }
        check(!detector.push("spo2", timeUs - 600_000_000, 96));
        detector.advance(timeUs);
        ApneaDetector.Summary night = detector.finish(timeUs);
        checkThrows(IllegalStateException.class, () -> detector.advance(0));

        Double[] known = {night.rei, night.odi3, night.odi4, night.meanSpo2, night.lowestSpo2, night.t90S};
        for (Double figure : known) {
            check(figure >= 0);
        }
        List<String> warnings = night.warnings;
        String severity = night.severity;
        check(!warnings.isEmpty() && (severity == null || !severity.isEmpty()));
        check(night.reiLow == null || night.reiLow <= night.reiHigh);
        check(night.breathsPerMin == null && night.validS <= night.durationS);
        check(night.eventCount == program.events);
        System.out.println(program.windows + " " + program.events + " " + night.validS);
    }
}

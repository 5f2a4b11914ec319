import java.util.Scanner;
import org.apneaedge.ApneaDetector;

/** Reads SpO2 at 1 Hz, prints JSON lines, and checks that misuse throws. */
public final class ScoreNight implements ApneaDetector.Listener {
    @Override
    public void onWindow(ApneaDetector.Window window) {
        Double probability = window.probability == null ? null : window.probability.doubleValue();
        print("'window', 'start_s': %s, 'probability': %s, 'apnea': %s",
                window.startS, probability, window.apnea);
    }

    @Override
    public void onEvent(ApneaDetector.Event event) {
        print("'event', 'start_s': %s, 'duration_s': %s, 'kind': '%s'",
                event.startS, event.durationS, event.kind);
    }

    private static void print(String fields, Object... values) {
        System.out.println(String.format("{'type': " + fields + "}", values).replace('\'', '"'));
    }

    private static void mustThrow(Runnable misuse) {
        try {
            misuse.run();
        } catch (IllegalArgumentException | IllegalStateException expected) {
            return;
        }
        throw new AssertionError("no exception");
    }

    public static void main(String[] arguments) {
        ApneaDetector detector = new ApneaDetector(new ScoreNight());
        mustThrow(() -> detector.push("resp", 0, 1.0));
        mustThrow(() -> detector.push("spo2", 0, 1, 2, 3, 4));
        long timeUs = 1_800_000_000_000_000L;
        for (Scanner lines = new Scanner(System.in); lines.hasNext(); timeUs += 1_000_000) {
            detector.push("spo2", timeUs, Double.parseDouble(lines.next()));
        }
        if (detector.push("spo2", 0, 50)) {
            throw new AssertionError("a late sample was taken");
        }
        ApneaDetector.Summary night = detector.finish(timeUs);
        mustThrow(() -> detector.advance(0));
        print("'summary', 'valid_s': %s, 'rei': %s, 'severity': '%s', 'odi3': %s",
                night.validS, night.rei, night.severity, night.odi3);

        ApneaDetector silent = new ApneaDetector(null);
        silent.advance(0);
        night = silent.finish(8 * 3_600_000_000L);
        if (night.severity != null || night.rei != null || night.warnings.isEmpty()) {
            throw new AssertionError("a night without signal was graded");
        }
    }
}

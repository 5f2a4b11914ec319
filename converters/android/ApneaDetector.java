package org.apneaedge;

import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Queue;

/**
 * Screens one night for sleep apnea as its samples arrive. It is no medical device and no alarm.
 *
 * <p>Times are microseconds on any clock; results count from the first one. The detector's memory
 * belongs to the garbage collector, so there is nothing to close.
 */
public final class ApneaDetector {
    static {
        System.loadLibrary("apnea");
    }

    /** The signals that the model takes: spo2, pulse, resp or accel. */
    public static final List<String> SIGNALS = lines(nativeSignals());

    /** 30 s of the night. With too little signal, probability and apnea are null. */
    public static final class Window {
        public final int startS;
        public final Float probability;
        public final Boolean apnea;

        private Window(int startS, Float probability, Boolean apnea) {
            this.startS = startS;
            this.probability = probability;
            this.apnea = apnea;
        }
    }

    /** A desaturation from its peak to its trough, an apnea, a hypopnea or a minute. */
    public static final class Event {
        public final int startS, durationS;
        public final String kind;

        private Event(int startS, int durationS, String kind) {
            this.startS = startS;
            this.durationS = durationS;
            this.kind = kind;
        }
    }

    /** What is not known is null. The index {@code rei} needs an hour of valid signal. */
    public static final class Summary {
        public final int durationS, validS, eventCount;
        public final String severity;
        public final Double rei, reiLow, reiHigh, odi3, odi4, meanSpo2, lowestSpo2, t90S;
        public final Double breathsPerMin;
        /** Show these with the result. */
        public final List<String> warnings;

        private Summary(double[] figures, List<String> texts) {
            durationS = (int) figures[0];
            validS = (int) figures[1];
            eventCount = (int) figures[2];
            rei = known(figures[3]);
            reiLow = known(figures[4]);
            reiHigh = known(figures[5]);
            odi3 = known(figures[6]);
            odi4 = known(figures[7]);
            meanSpo2 = known(figures[8]);
            lowestSpo2 = known(figures[9]);
            t90S = known(figures[10]);
            breathsPerMin = known(figures[11]);
            severity = rei == null ? null : texts.get(0);
            warnings = texts.subList(1, texts.size());
        }
    }

    /** Called on the thread that pushes, after the detector has taken the sample. */
    public interface Listener {
        void onWindow(Window window);

        void onEvent(Event event);
    }

    private static final int LATE = 1, TOO_SLOW = 2, INVALID = 3, FIGURES = 12;

    private final ByteBuffer memory = ByteBuffer.allocateDirect(nativeBytes());
    private final Queue<Object> results = new ArrayDeque<>();
    private final Listener listener;

    /** The listener may be null. */
    public ApneaDetector(Listener listener) {
        this.listener = listener;
        nativeInit(memory);
    }

    /**
     * Takes one sample: one value, or three for accel, with NaN for no reading. SpO2 is in percent.
     *
     * @return false if it is older than the sample before it, and was left out
     */
    public synchronized boolean push(String signal, long timeUs, double... values) {
        int place = SIGNALS.indexOf(signal), axes = "accel".equals(signal) ? 3 : 1;
        if (place < 0) {
            throw new IllegalArgumentException("this model takes " + SIGNALS + ", not " + signal);
        }
        if (values.length != axes) {
            throw new IllegalArgumentException("a sample of " + signal + " has " + axes + " values");
        }
        return conclude(nativePush(memory, place, timeUs, values));
    }

    /** Declares that no sample before this time is to come. Call it while the sensor is silent. */
    public synchronized void advance(long timeUs) {
        conclude(nativeAdvance(memory, timeUs, false));
    }

    /** Ends the night, one sample period after the last sample, and reports the last windows. */
    public synchronized Summary finish(long endUs) {
        conclude(nativeAdvance(memory, endUs, true));
        return summary();
    }

    /** The night so far. */
    public synchronized Summary summary() {
        double[] figures = new double[FIGURES];
        String texts = nativeSummary(memory, figures);
        return new Summary(figures, lines(texts));
    }

    /** The listener runs only now, so that it may throw or call the detector. */
    private boolean conclude(int status) {
        while (!results.isEmpty()) {
            Object result = results.remove();
            if (result instanceof Window) {
                listener.onWindow((Window) result);
            } else {
                listener.onEvent((Event) result);
            }
        }
        if (status == TOO_SLOW) {
            throw new IllegalStateException("the samples are too far apart to show events");
        }
        if (status >= INVALID) {
            throw new IllegalStateException(
                    "the night is finished, or the time is over 100 days after its start");
        }
        return status != LATE;
    }

    private void deliverWindow(int startS, boolean scored, float probability, boolean apnea) {
        if (listener != null) {
            results.add(new Window(startS, scored ? probability : null, scored ? apnea : null));
        }
    }

    private void deliverEvent(int startS, int durationS, String kind) {
        if (listener != null) {
            results.add(new Event(startS, durationS, kind));
        }
    }

    private static Double known(double figure) {
        return figure < 0 ? null : Double.valueOf(figure);
    }

    private static List<String> lines(String text) {
        return Collections.unmodifiableList(Arrays.asList(text.split("\n")));
    }

    private static native String nativeSignals();

    private static native int nativeBytes();

    private static native void nativeInit(ByteBuffer memory);

    private static native String nativeSummary(ByteBuffer memory, double[] figures);

    private native int nativePush(ByteBuffer memory, int signal, long timeUs, double[] values);

    private native int nativeAdvance(ByteBuffer memory, long timeUs, boolean finish);
}

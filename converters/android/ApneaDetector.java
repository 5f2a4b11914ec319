package org.apneaedge;

import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.ArrayList;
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

    /** In the order of apnea_text_table. */
    private enum Text {
        MODEL, SIGNAL_LIST, FIGURE_LIST, NOTICE_LIST, NOTICE_CODE,
        KIND, SEVERITY, FAULT, WARNING, WARNING_CODE;

        String of(int entry) {
            return nativeText(ordinal(), entry);
        }

        List<String> ofBits(long bits) {
            List<String> texts = new ArrayList<>();
            for (int bit = 1; bit != 0; bit <<= 1) {
                if (((int) bits & bit) != 0) {
                    texts.add(of(bit));
                }
            }
            return texts;
        }

        List<String> lines() {
            String text = of(0);
            return text.isEmpty()
                    ? Collections.<String>emptyList()
                    : Collections.unmodifiableList(Arrays.asList(text.split("\n")));
        }
    }

    /** The model's name. */
    public static final String MODEL = Text.MODEL.of(0);

    /** The signals that the model takes, such as spo2, accel or rr_ms. */
    public static final List<String> SIGNALS = Text.SIGNAL_LIST.lines();

    private static final List<String> FIGURES = Text.FIGURE_LIST.lines();
    private static final int OK = 0, INVALID = 3;
    private static final long AFTER_LAST_SAMPLE = Long.MIN_VALUE;

    /** 30 s of the night. Where it is not scored, probability and apnea are null. */
    public static final class Window {
        public final int startS;
        public final Float probability;
        public final Boolean apnea;
        /** Why its signal cannot be trusted, such as "noisy"; or null. */
        public final String fault;
        /** This many windows before it now have that fault too. Events that end there are void. */
        public final int takesBack;

        private Window(int startS, Float probability, Boolean apnea, String fault, int takesBack) {
            this.startS = startS;
            this.probability = probability;
            this.apnea = apnea;
            this.fault = fault;
            this.takesBack = takesBack;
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

    /** The night. What is not known is null. The index {@code rei} needs an hour of signal. */
    public static final class Summary {
        public final int durationS, validS, eventCount;
        /** Null where the night cannot be graded, which does not mean normal. */
        public final String severity;
        /** The codes of those warnings that withhold the severity. */
        public final List<String> noGradeBecause;
        public final Double rei, reiLow, reiHigh, worstHourRei;
        /** The share of lab nights like this one with an AHI of 5 or more, and of 15 or more. */
        public final Double chanceMild, chanceModerate;
        public final Double odi3, odi4, meanSpo2, lowestSpo2, t90S, breathsPerMin;
        /** Show these with the result. */
        public final List<String> warnings;
        /** A stable name for each of the warnings, in the same order. */
        public final List<String> warningCodes;

        private Summary(double[] figures) {
            durationS = known(figures, "duration_s").intValue();
            validS = known(figures, "valid_s").intValue();
            eventCount = known(figures, "event_count").intValue();
            Double grade = known(figures, "severity");
            severity = grade == null ? null : Text.SEVERITY.of(grade.intValue());
            rei = known(figures, "rei");
            reiLow = known(figures, "rei_low");
            reiHigh = known(figures, "rei_high");
            worstHourRei = known(figures, "worst_hour_rei");
            chanceMild = known(figures, "chance_mild");
            chanceModerate = known(figures, "chance_moderate");
            odi3 = known(figures, "odi3");
            odi4 = known(figures, "odi4");
            meanSpo2 = known(figures, "mean_spo2");
            lowestSpo2 = known(figures, "lowest_spo2");
            t90S = known(figures, "t90_s");
            breathsPerMin = known(figures, "breaths_per_min");
            noGradeBecause = Collections.unmodifiableList(
                    Text.WARNING_CODE.ofBits(known(figures, "no_grade_because").longValue()));

            long bits = known(figures, "warnings").longValue();
            List<String> texts = Text.WARNING.ofBits(bits), codes = Text.WARNING_CODE.ofBits(bits);
            for (String notice : Text.NOTICE_LIST.lines()) {
                texts.add(notice);
                codes.add(Text.NOTICE_CODE.of(0));
            }
            warnings = Collections.unmodifiableList(texts);
            warningCodes = Collections.unmodifiableList(codes);
        }

        private static Double known(double[] figures, String name) {
            double figure = figures[FIGURES.indexOf(name)];
            return figure < 0 ? null : Double.valueOf(figure);
        }
    }

    /** Called on the thread that pushes, after the detector has taken the sample. */
    public interface Listener {
        void onWindow(Window window);

        void onEvent(Event event);
    }

    private final ByteBuffer memory = ByteBuffer.allocateDirect(nativeBytes());
    private final Queue<Object> results = new ArrayDeque<>();
    private final Listener listener;

    /** Starts a night. The listener may be null. */
    public ApneaDetector(Listener listener) {
        this.listener = listener;
        nativeInit(memory);
    }

    /**
     * Goes on with a night from the bytes of {@link #save}. The listener may be null.
     *
     * @throws IllegalArgumentException if the bytes are damaged, or from another model or version
     */
    public static ApneaDetector restore(byte[] saved, Listener listener) {
        ApneaDetector detector = new ApneaDetector(listener);
        if (saved == null || nativeRestore(detector.memory, saved) != OK) {
            throw new IllegalArgumentException(
                    "the saved night is damaged, or from another model or version");
        }
        return detector;
    }

    /**
     * Takes one sample: one value, or three for accel, with NaN for no reading. SpO2 is in percent.
     *
     * @return false if it was left out, as older than the one before it or too far from it
     * @throws IllegalStateException once the night is finished
     */
    public synchronized boolean push(String signal, long timeUs, double... values) {
        int place = placeOf(signal), axes = nativeAxes(place);
        if (values.length != axes) {
            throw new IllegalArgumentException("a sample of " + signal + " has " + axes + " values");
        }
        return conclude(nativePush(memory, place, timeUs, values));
    }

    /**
     * Takes samples that arrive together, the oldest first; for accel, as x, y, z, x, y, z...
     *
     * @param lastTimeUs the time of the last one, for which the time of arrival will do
     * @param rateHz the sensor's rate; for rr_ms, any
     * @return false if any was left out
     * @throws IllegalStateException once the night is finished
     */
    public synchronized boolean pushBatch(
            String signal, long lastTimeUs, double rateHz, double... values) {
        int place = placeOf(signal), axes = nativeAxes(place);
        if (values.length % axes != 0) {
            throw new IllegalArgumentException("a sample of " + signal + " has " + axes + " values");
        }
        int count = values.length / axes;
        return conclude(nativePushBatch(memory, place, lastTimeUs, rateHz, values, count));
    }

    /** Declares that no sample before this time is to come. Call it while the sensor is silent. */
    public synchronized void advance(long timeUs) {
        conclude(nativeAdvance(memory, timeUs, false));
    }

    /** Ends the night after its last sample, and reports the last windows. */
    public Summary finish() {
        return finish(AFTER_LAST_SAMPLE);
    }

    /** Ends the night at this time, and reports the last windows. */
    public synchronized Summary finish(long endUs) {
        conclude(nativeAdvance(memory, endUs, true));
        return summary();
    }

    /** The night so far. */
    public synchronized Summary summary() {
        double[] figures = new double[FIGURES.size()];
        nativeFigures(memory, figures);
        return new Summary(figures);
    }

    /** The night so far as a few kilobytes, from which {@link #restore} goes on. */
    public synchronized byte[] save() {
        return nativeSave(memory);
    }

    private static int placeOf(String signal) {
        int place = SIGNALS.indexOf(signal);
        if (place < 0) {
            throw new IllegalArgumentException("this model takes " + SIGNALS + ", not " + signal);
        }
        return place;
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
        if (status >= INVALID) {
            throw new IllegalStateException(
                    "the night is finished or over 100 days long, or a batch's rate or length is wrong");
        }
        return status == OK;
    }

    private void deliverWindow(
            int startS, boolean scored, float probability, boolean apnea, int fault, int takesBack) {
        if (listener != null) {
            String why = fault == 0 ? null : Text.FAULT.of(fault);
            results.add(new Window(
                    startS, scored ? probability : null, scored ? apnea : null, why, takesBack));
        }
    }

    private void deliverEvent(int startS, int durationS, int kind) {
        if (listener != null) {
            results.add(new Event(startS, durationS, Text.KIND.of(kind)));
        }
    }

    private static native String nativeText(int table, int entry);

    private static native int nativeAxes(int signal);

    private static native int nativeBytes();

    private static native void nativeInit(ByteBuffer memory);

    private static native void nativeFigures(ByteBuffer memory, double[] figures);

    private static native byte[] nativeSave(ByteBuffer memory);

    private static native int nativeRestore(ByteBuffer memory, byte[] saved);

    private native int nativePush(ByteBuffer memory, int signal, long timeUs, double[] values);

    private native int nativePushBatch(
            ByteBuffer memory, int signal, long lastUs, double rateHz, double[] values, int count);

    private native int nativeAdvance(ByteBuffer memory, long timeUs, boolean finish);
}

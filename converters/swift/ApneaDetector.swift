import CApnea

/// Why a detector refused a call.
public enum ApneaError: Error, Equatable, Sendable {
    /// The values are no whole number of samples, of which each has `axes`.
    case incompleteSample(axes: Int)
    /// The time is no finite number of seconds.
    case invalidTime
    /// The night is finished or over 100 days long, or a batch's rate or length is wrong.
    case refused
    /// The saved bytes are damaged, or from another model or version.
    case cannotRestore
}

/// Screens one night for sleep apnea as its samples arrive. It is no medical device and no alarm.
///
/// Times are seconds on any clock, and results count from the first one. Use a detector from one
/// thread or actor at a time.
public final class ApneaDetector {
    /// The model's name.
    public static let model = text(APNEA_TEXT_MODEL)

    /// Called for each 30 s, after the detector has taken the sample that completes its answer.
    public var onWindow: ((ApneaWindow) -> Void)?
    /// Called for each event, once the model has confirmed it.
    public var onEvent: ((ApneaEvent) -> Void)?

    private enum Finding {
        case window(ApneaWindow)
        case event(ApneaEvent)
    }

    private static let largestTimeS = 9e12  // its microseconds still fit 63 bits

    private let detector = UnsafeMutablePointer<apnea_detector>.allocate(capacity: 1)
    private var findings: ArraySlice<Finding> = []

    /// Starts a night.
    public init() {
        var listener = self.listener
        apnea_init(detector, &listener)
    }

    /// Goes on with a night from the bytes of ``save()``, which may be a `Data`.
    public convenience init(restoring saved: some Sequence<UInt8>) throws {
        self.init()
        let bytes = Array(saved)
        var listener = self.listener
        guard apnea_restore(detector, &listener, bytes, bytes.count) == APNEA_OK else {
            throw ApneaError.cannotRestore
        }
    }

    deinit { detector.deallocate() }

    /// Takes one sample: a value for each of its axes, with `.nan` for no reading.
    ///
    /// - Returns: false if it was left out, as older than the one before it or too far from it.
    @discardableResult
    public func push(_ signal: Signal, at timeS: Double, _ values: Double...) throws -> Bool {
        try push(place: signal.rawValue, at: timeS, values)
    }

    /// The same, for the signal at this place in `apnea_signal`.
    func push(place: UInt32, at timeS: Double, _ values: [Double]) throws -> Bool {
        let native = apnea_signal(place)
        let axes = Int(apnea_axes(native))
        guard values.count == axes else { throw ApneaError.incompleteSample(axes: axes) }
        return try conclude(apnea_push(detector, native, microseconds(timeS), values))
    }

    /// Takes samples that arrive together, the oldest first; for `accel`, as x, y, z, x, y, z...
    ///
    /// - Parameters:
    ///   - lastTimeS: The time of the last one, for which the time of arrival will do.
    ///   - rateHz: The sensor's rate; for `rrMs`, any.
    /// - Returns: false if any was left out.
    @discardableResult
    public func push(
        _ signal: Signal, batch values: [Double], endingAt lastTimeS: Double, rateHz: Double
    ) throws -> Bool {
        let native = apnea_signal(signal.rawValue)
        let axes = Int(apnea_axes(native))
        guard values.count % axes == 0 else { throw ApneaError.incompleteSample(axes: axes) }
        let lastUs = try microseconds(lastTimeS)
        return try conclude(
            apnea_push_batch(detector, native, lastUs, rateHz, values, values.count / axes))
    }

    /// Declares that no sample before this time is to come. Call it while the sensor is silent.
    public func advance(to timeS: Double) throws {
        try conclude(apnea_advance(detector, microseconds(timeS)))
    }

    /// Ends the night, by default after its last sample, and reports the last windows.
    @discardableResult
    public func finish(at endS: Double? = nil) throws -> NightSummary {
        let afterLastSample = Int64.min
        try conclude(apnea_finish(detector, endS.map(microseconds) ?? afterLastSample))
        return summary
    }

    /// The night so far.
    public var summary: NightSummary {
        var night = apnea_summary()
        apnea_summarize(detector, &night)
        return NightSummary(night)
    }

    /// The night so far as a few kilobytes, from which ``init(restoring:)`` goes on.
    public func save() -> [UInt8] {
        var bytes = [UInt8](repeating: 0, count: apnea_saved_bytes())
        apnea_save(detector, &bytes, apnea_saved_bytes())
        return bytes
    }

    private var listener: apnea_listener {
        apnea_listener(
            on_window: { ApneaDetector.hear(.window(ApneaWindow($1!.pointee)), in: $0) },
            on_event: { ApneaDetector.hear(.event(ApneaEvent($1!.pointee)), in: $0) },
            context: Unmanaged.passUnretained(self).toOpaque())
    }

    private static func hear(_ finding: Finding, in context: UnsafeMutableRawPointer?) {
        Unmanaged<ApneaDetector>.fromOpaque(context!).takeUnretainedValue().findings.append(finding)
    }

    private func microseconds(_ timeS: Double) throws -> Int64 {
        guard abs(timeS) < Self.largestTimeS else { throw ApneaError.invalidTime }
        return Int64((timeS * 1e6).rounded())
    }

    /// The closures run only now, so that they may call the detector.
    @discardableResult
    private func conclude(_ status: apnea_status) throws -> Bool {
        while let finding = findings.popFirst() {
            switch finding {
            case .window(let window): onWindow?(window)
            case .event(let event): onEvent?(event)
            }
        }
        findings = []
        if status == APNEA_INVALID || status == APNEA_FAILED { throw ApneaError.refused }
        return status == APNEA_OK
    }
}

import CApnea

func text(_ table: apnea_text_table, _ entry: UInt32 = 0) -> String {
    String(cString: apnea_text(table, entry))
}

private func bits(of mask: UInt32) -> [UInt32] {
    (0..<32).map { UInt32(1) << UInt32($0) }.filter { mask & $0 != 0 }
}

/// 30 s of the night. Where it is not scored, `probability` and `apnea` are nil.
public struct ApneaWindow: Equatable, Codable, Sendable {
    public let startS: Int
    public let probability: Float?
    public let apnea: Bool?
    /// Why its signal cannot be trusted, such as "noisy".
    public let fault: String?
    /// This many windows before it now have that fault too. Events that end there are void.
    public let takesBack: Int

    init(_ window: apnea_window) {
        startS = Int(window.start_s)
        probability = window.scored ? window.probability : nil
        apnea = window.scored ? window.apnea : nil
        fault = window.fault == APNEA_QUALITY_GOOD ? nil : text(APNEA_TEXT_FAULT, window.fault.rawValue)
        takesBack = Int(window.takes_back)
    }
}

/// One breathing event. A desaturation lasts from its peak to its trough.
public struct ApneaEvent: Equatable, Codable, Sendable {
    public enum Kind: String, Codable, Sendable {
        case apnea, desaturation, hypopnea, minute
    }

    public let startS: Int
    public let durationS: Int
    public let kind: Kind

    init(_ event: apnea_event) {
        startS = Int(event.start_s)
        durationS = Int(event.duration_s)
        kind = Kind(rawValue: String(cString: apnea_kind_name(event.kind)))!
    }
}

/// The night. What is not known is nil.
public struct NightSummary: Equatable, Codable, Sendable {
    public enum Severity: String, Codable, Sendable {
        case normal, mild, moderate, severe
    }

    public struct Warning: Equatable, Codable, Sendable {
        /// A stable name, as in the `warning_codes` of apnea-edge.
        public let code: String
        public let text: String
    }

    public let durationS, validS, eventCount: Int
    /// Events per hour of valid signal, of which it needs an hour.
    public let rei: Double?
    public let reiRange: ClosedRange<Double>?
    public let worstHourRei: Double?
    /// Nil where the night cannot be graded, which does not mean normal.
    public let severity: Severity?
    /// The codes of those warnings that withhold the severity.
    public let noGradeBecause: [String]
    /// The share of lab nights like this one with an AHI of 5 or more, and of 15 or more.
    public let chanceMild, chanceModerate: Double?
    public let odi3, odi4, meanSpo2, lowestSpo2, t90S, breathsPerMin: Double?
    /// Show these with the result.
    public let warnings: [Warning]

    init(_ night: apnea_summary) {
        func known(_ figure: Double) -> Double? { figure < 0 ? nil : figure }

        durationS = Int(night.duration_s)
        validS = Int(night.valid_s)
        eventCount = Int(night.event_count)
        rei = known(night.rei)
        reiRange = known(night.rei_low).map { $0...night.rei_high }
        worstHourRei = known(night.worst_hour_rei)
        severity = Severity(rawValue: String(cString: apnea_severity_name(night.severity)))
        chanceMild = known(night.chance_mild)
        chanceModerate = known(night.chance_moderate)
        odi3 = known(night.odi3)
        odi4 = known(night.odi4)
        meanSpo2 = known(night.mean_spo2)
        lowestSpo2 = known(night.lowest_spo2)
        t90S = known(Double(night.t90_s))
        breathsPerMin = known(night.breaths_per_min)

        noGradeBecause = bits(of: night.no_grade_because).map { text(APNEA_TEXT_WARNING_CODE, $0) }
        let raised = bits(of: night.warnings).map {
            Warning(code: text(APNEA_TEXT_WARNING_CODE, $0), text: text(APNEA_TEXT_WARNING, $0))
        }
        let notices = text(APNEA_TEXT_NOTICE_LIST).split(separator: "\n").map {
            Warning(code: text(APNEA_TEXT_NOTICE_CODE), text: String($0))
        }
        warnings = raised + notices
    }
}

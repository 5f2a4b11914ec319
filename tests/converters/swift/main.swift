// Runs the script of binding/script.py, and checks that misuse throws.
import ApneaEdge
import Foundation

func show(_ type: String, _ value: some Encodable, _ more: [String: Any] = [:]) {
    let encoder = JSONEncoder()
    encoder.keyEncodingStrategy = .convertToSnakeCase
    var fields = try! JSONSerialization.jsonObject(with: encoder.encode(value)) as! [String: Any]
    fields.merge(more) { $1 }
    fields["type"] = type
    print(String(decoding: try! JSONSerialization.data(withJSONObject: fields), as: UTF8.self))
}

func listening(to detector: ApneaDetector) -> ApneaDetector {
    detector.onWindow = { window in
        show("window", window, window.probability.map { ["probability": Double($0)] } ?? [:])
    }
    detector.onEvent = { show("event", $0) }
    return detector
}

func mustThrow(_ expected: ApneaError, _ misuse: () throws -> Any) {
    do { _ = try misuse() } catch { return precondition(error as? ApneaError == expected) }
    preconditionFailure("nothing was thrown")
}

let signal = Signal.allCases[0]
let axes = "\(signal)" == "redIr" ? 2 : 1

@discardableResult
func push(to detector: ApneaDetector, at timeS: Double, _ values: [Double]) throws -> Bool {
    if axes == 2 { return try detector.push(signal, at: timeS, values[0], values[1]) }
    return try detector.push(signal, at: timeS, values[0])
}

let silent = ApneaDetector()
mustThrow(.incompleteSample(axes: axes)) { try silent.push(signal, at: 0, 1, 2, 3) }
mustThrow(.invalidTime) { try push(to: silent, at: .nan, [96, 96]) }
mustThrow(.cannotRestore) { try ApneaDetector(restoring: silent.save().dropLast()) }
try silent.advance(to: 0)
let nothing = try silent.finish(at: 60)
precondition(nothing.severity == nil && nothing.noGradeBecause.contains("short"))
mustThrow(.refused) { try push(to: silent, at: 61, [96, 96]) }

var detector = listening(to: ApneaDetector())
while let line = readLine() {
    let words = line.split(separator: " ")
    let numbers = words.dropFirst(2).map { Double($0)! }
    switch words[0] {
    #if !RED_IR  // which gives the pulse itself
    case "push" where words[1] != "\(signal)" && words[1] != "rr_ms":
        let measured = MeasuredSignal.allCases.first { "\($0)" == words[1] }!
        try detector.push(measured, at: numbers[0] / 1e6, numbers[1])
    #endif
    case "push":
        try push(to: detector, at: numbers[0] / 1e6, Array(numbers[1...]))
    case "batch":
        let values = Array(numbers[2...])
        try detector.push(signal, batch: values, endingAt: numbers[0] / 1e6, rateHz: numbers[1])
    case "advance":
        try detector.advance(to: numbers[0] / 1e6)
    default:
        detector = listening(to: try ApneaDetector(restoring: Data(detector.save())))
    }
}
let night = try detector.finish()
show("summary", night, ["warning_codes": night.warnings.map(\.code)])

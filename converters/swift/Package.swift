// swift-tools-version:5.7
import PackageDescription

let package = Package(
    name: "ApneaEdge",
    platforms: [.iOS(.v13), .watchOS(.v6), .macOS(.v10_15)],
    products: [.library(name: "ApneaEdge", targets: ["ApneaEdge"])],
    targets: [
        .target(name: "CApnea"),
        .target(name: "ApneaEdge", dependencies: ["CApnea"]),
    ],
    cLanguageStandard: .c99
)

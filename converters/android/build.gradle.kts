plugins {
    id("com.android.library")
}

android {
    namespace = "org.apneaedge"
    compileSdk = 35

    defaultConfig {
        minSdk = 21
        consumerProguardFiles("consumer-rules.pro")
    }

    externalNativeBuild {
        cmake {
            path = file("src/main/cpp/CMakeLists.txt")
        }
    }

    // LiteRT maps its model straight from the package.
    androidResources {
        noCompress += "tflite"
    }
}

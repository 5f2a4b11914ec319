"""How the tests start Chromium."""

# Each window would load pages of the browser's own, which doubles its cost.
OWN_PAGES = """InitialWebUI PreloadTopChromeWebUI SpareRendererForSitePerProcess
    WebUIOmniboxAimPopup WebUIOmniboxFullPopup WebUIOmniboxPopup WebUIReloadButton"""
# Our list replaces Playwright's, so it also names what would call out, or upset a test.
AS_PLAYWRIGHT = """AimEnabled AvoidUnnecessaryBeforeUnloadCheckSync DestroyProfileOnBrowserClose
    HttpsFirstBalancedModeAutoEnable HttpsUpgrades LensOverlay MediaRouter
    NetworkTimeServiceQuerying OptimizationHints PaintHolding PreconnectToSearch
    SuppressFullscreenFromUnfocusedView"""
FLAGS = [
    "--disable-gpu",
    "--disable-background-networking",
    f"--disable-features={','.join([*OWN_PAGES.split(), *AS_PLAYWRIGHT.split()])}",
]

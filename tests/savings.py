"""The ways in which people and spreadsheets save a table, from its clean text with tabs."""

SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "commas": lambda text: text.replace("\t", ",").encode(),
    "semicolons, decimal commas": lambda text: text.replace("\t", ";").replace(".", ",").encode(),
    "tabs, decimal commas": lambda text: text.replace(".", ",").encode(),
    "declared": lambda text: ("sep=;\n" + text.replace("\t", ";")).encode(),
    "quoted": lambda text: ('"' + text.strip().replace("\t", '","').replace("\n", '"\n"') + '"').encode(),
    "aligned": lambda text: text.replace("\t", "   ").encode(),
    "header case": lambda text: (text.partition("\n")[0].upper() + "\n" + text.partition("\n")[2]).encode(),
    "stray spaces": lambda text: text.replace("\t", " \t ").replace("\n", " \n").encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\t\n", 2) + "\n\n").encode(),
    "trailing delimiter": lambda text: text.replace("\n", "\t\n").encode(),
    "title": lambda text: ("Exported by the lab, 2 May\t\n\n# a comment's \"quote\n" + text).encode(),
}
